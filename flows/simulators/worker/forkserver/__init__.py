"""The processes between a worker and its simulators.

    worker
      guard         ends everything below it when the worker is gone, even by `kill -9`
        server      has the user's module imported, and has one thread, so it is safe to fork
          keeper    one for each busy slot; enforces the time-out and ends what a simulator leaves behind
            simulator, in a session of its own

An evaluation costs one fork. These modules import only each other and the standard library (and psutil, late),
which keeps that fork cheap and leaves NumPy to be loaded after the number of threads has been set.
"""

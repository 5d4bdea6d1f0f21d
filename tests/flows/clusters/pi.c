/* Integrates 4 / (1 + t^2) from 0 to x over all ranks. Each rank appends where it runs to the file in RANKS_LOG,
   and waits, deaf to SIGTERM, while the file in RANKS_GATE exists. */
#define _GNU_SOURCE
#include <mpi.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static const char *variable(const char *name) { return getenv(name) ? getenv(name) : "-"; }

int main(int count, char **words) {
    int rank, ranks, steps = 10000;
    double x = atof(words[1]), part = 0, whole = 0;
    unsigned long mask = 0;
    cpu_set_t cpus;
    MPI_Init(&count, &words);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    signal(SIGTERM, SIG_IGN);

    sched_getaffinity(0, sizeof cpus, &cpus);
    for (int cpu = 0; cpu < CPU_SETSIZE; cpu++) mask |= (unsigned long)!!CPU_ISSET(cpu, &cpus) << cpu % 64;
    FILE *log = fopen(variable("RANKS_LOG"), "a");
    fprintf(log, "%s %d %s %s %s %lu\n", variable("SURROGATE_ID"), getpid(), variable("SLURMD_NODENAME"),
            variable("SURROGATE_SLOT"), variable("CUDA_VISIBLE_DEVICES"), mask);
    fclose(log);
    while (access(variable("RANKS_GATE"), F_OK) == 0) usleep(50000);

    for (int i = rank; i < steps; i += ranks) {
        double t = (i + 0.5) * x / steps;
        part += 4 / (1 + t * t) * x / steps;
    }
    MPI_Reduce(&part, &whole, 1, MPI_DOUBLE, MPI_SUM, 0, MPI_COMM_WORLD);
    if (rank == 0) printf("area = %.12f\nranks = %d\n", whole, ranks);
    return MPI_Finalize();
}

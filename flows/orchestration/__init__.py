"""The Prefect side: the flows, the server, and what the UI shows."""

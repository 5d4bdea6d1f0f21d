# What `surrogate deploy` registers, for those who keep deployments in version control. Copy the entry for each study:
#   STUDY=/studies/wing/wing.toml prefect deploy --prefect-file deploy/prefect.yaml --all
name: surrogate-flows

# The flow is in the installed package, so nothing is fetched.
pull:
  - prefect.deployments.steps.set_working_directory:
      directory: .

deployments:
  - name: nightly
    description: Each run continues the study from its store.
    entrypoint: surrogate_flows.deployment.continue_study
    work_pool:
      name: studies
    parameters:
      study: "{{ $STUDY }}"
      max_time: 10h
    schedules:
      - cron: "0 20 * * *"
        timezone: UTC
    concurrency_limit:
      limit: 1
      collision_strategy: CANCEL_NEW

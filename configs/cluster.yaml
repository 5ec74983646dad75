# A sweep on a batch queue. It needs the extra `pcg-dask[jobqueue]`. Run it on the login node, from a
# folder that the compute nodes share:
#
#     pcg-dask run configs/cluster.yaml -o cluster.zarr --dry-run
#     pcg-dask run configs/cluster.yaml -o cluster.zarr
#
# docs/reference.md lists every key. Shell lines such as `module load` go in ~/.config/dask/jobqueue.yaml.

simulate:
  graph: hub
  p: 30
  n: 300
  seed: 0

resamples: 400
seed: 0

cluster:
  kind: slurm           # or pbs, sge, lsf, moab, oar, htcondor
  jobs: 2               # the most at once; fewer when there is little left to do
  cores: 2              # of each job, with one worker process a core
  memory: 4 GiB         # of each job
  walltime: 00:30:00    # of each job; workers retire before it, and new jobs take over
  # queue: normal
  # account: my-project

  # Where the scheduler listens. On loopback, only jobs on this very machine reach it: on a real cluster,
  # name the network that the nodes share, such as ib0 or eth0.
  interface: lo

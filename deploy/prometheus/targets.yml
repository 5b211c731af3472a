# The `metrics` address of every node, standbys too. Never a load balancer's.
- targets: ["127.0.0.1:8781"]

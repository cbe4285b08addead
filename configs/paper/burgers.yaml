# Example 1 as published. The paper gives no batch size; this is one batch.
data:
  class_path: Burgers
  init_args: {basis: chebyshev, order: 9, train_size: 200, test_size: 100}
model:
  dynamics: network
  coordinates: raw
  time_input: true
  activation: elu
  depth: 1
  width: 300
  optimizer: adam
  learning_rate: 1.0e-3
  solver: dopri5
  adjoint: true
  window: 4  # whole trajectories
  patience: 0
trainer:
  max_epochs: 10000

# The paper's Example 3: a wave packet on ℝ². The full tensor product keeps the floor at 1e-8.
data:
  class_path: WavePacket
  init_args: {basis: hermite, order: 14, train_size: 100, test_size: 50}
model:
  dynamics: network

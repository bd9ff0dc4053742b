name: huber
delta: 0.02

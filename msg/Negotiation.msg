# One round of a decentralized agent, for its neighbours in the graph.
uint64 session  # the same for agents with the same scenario and seed
uint32 round
float64[] data

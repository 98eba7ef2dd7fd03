"""The batch and the joint alternating-minimisation optimisers."""

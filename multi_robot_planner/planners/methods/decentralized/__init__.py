"""Successive convexification for unicycles, alone and by consensus (Chang 2025)."""

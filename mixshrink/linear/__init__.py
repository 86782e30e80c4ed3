"""Rules that move each raw estimate part of the way to a centre."""

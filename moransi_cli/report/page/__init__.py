"""The interactive map: one web page that needs no network. Python classifies and counts, and the scripts draw."""

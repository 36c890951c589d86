"""`spxtregress`: spatial autoregressive models for panels."""

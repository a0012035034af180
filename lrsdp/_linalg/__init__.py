"""Linear algebra that the engines and the certificate share."""

"""The product's version, which the build also reads from here."""

VERSION = "0.2.1"

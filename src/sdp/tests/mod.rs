//! Negotiation, through the interface that the rest of the server uses.

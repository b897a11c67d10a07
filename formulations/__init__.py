"""The problem as users state it, its errors, and each network's equations."""

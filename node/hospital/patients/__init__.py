"""Who the hospital says its patients are, and what it has ordered for them."""

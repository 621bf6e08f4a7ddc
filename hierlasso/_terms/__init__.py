"""Variables, their one-variable functions, bases and knots, and the products that are terms."""

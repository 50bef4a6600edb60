"""A budget shared among goods: MDCEV and two-stage budgeting. It may import `common`."""

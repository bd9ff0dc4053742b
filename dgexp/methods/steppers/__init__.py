"""How each method's step is found quickly: work space, root finding, look-ahead and fused steps."""

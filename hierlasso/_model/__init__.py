"""`HierLasso`, its options, and one recipe for each kind of fit."""

"""The implicit model: equations with no closed form, solved numerically and enclosed by interval Newton."""

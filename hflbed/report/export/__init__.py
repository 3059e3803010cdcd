"""Files for other tools and for papers: tables, figures and TensorBoard events."""

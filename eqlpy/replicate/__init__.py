"""The published results, recomputed through the public interface and judged against the printed values."""

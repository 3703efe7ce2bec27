"""The document model behind every page and workbook, and its renderers. It knows nothing of surveys."""

"""The stages from which an imported model is put together. Each gives its values from its first word on."""

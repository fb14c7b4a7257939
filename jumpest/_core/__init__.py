"""What every layer uses: errors, domains, parameters, files, tables and compilation."""

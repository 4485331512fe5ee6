"""What an auditor asks for: control charts, capability, the period report and the export."""

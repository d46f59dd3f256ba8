"""Tables, plots and the HTML page. Renders a result and computes nothing."""

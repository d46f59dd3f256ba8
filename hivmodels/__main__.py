from hivmodels.cli import app

app(prog_name="hivmodels")

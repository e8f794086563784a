from ordertui.cli.main import main

main()

from socmc.cli.main import main

main()

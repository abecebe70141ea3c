from labd.cli.commands import main

main()

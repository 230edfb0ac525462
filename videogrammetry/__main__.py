from videogrammetry.cli._app import main

main()

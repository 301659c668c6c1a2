from arbordex._cli import main

main()

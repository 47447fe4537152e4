from ecgderive.cli import main

main()

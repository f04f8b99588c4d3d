from gramserve_service.cli import main

main()

from brp_gable_service.cli import main

main()

/**/simulator:
  ros__parameters:
    scenario: demo

/**/lidartag_detector:
  ros__parameters:
    boards: ["tag16h5:1.2"]
    tags: ["tag36h11:0.8"]
    method: auto  # clusters for the boards, the intensity image for the poster

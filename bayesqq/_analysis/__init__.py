"""From an emulator to answers: parameters, scores, effects and decisions."""

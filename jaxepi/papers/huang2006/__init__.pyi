from .systems import Anorexia as Anorexia

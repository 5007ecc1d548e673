from .images import draw_fringes as draw_fringes
from .images import draw_sky as draw_sky
from .limits import draw_contrast as draw_contrast
from .page import write_report as write_report
from .text import companion_rows as companion_rows
from .visibilities import draw_visibilities as draw_visibilities

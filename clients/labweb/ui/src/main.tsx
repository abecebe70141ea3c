import { render } from "preact";
import { takeTokenFromLink, token } from "./lab/api";
import { connect } from "./lab/events";
import { takeDrops } from "./pages/Drop";
import { recordFitErrors } from "./parts/FitCurve";
import { Shell } from "./Shell";
import { applyTheme } from "./theme";

takeTokenFromLink();
applyTheme();
if (token()) connect();
recordFitErrors();
takeDrops();
render(<Shell />, document.body.appendChild(document.createElement("div")));

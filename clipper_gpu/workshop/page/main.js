// Each module draws its own part of the page whenever api.js has a new view.

import "./backdrop.js";
import "./plan.js";
import "./tools.js";
import "./score.js";
import "./settings.js";
import "./entries.js";
import "./alternatives.js";
import "./upload.js";
import "./decision.js";
import { pulse } from "./api.js";
import { city } from "./city.js";
import { $, $$, document } from "./dom.js";
import { swatch } from "./marks.js";

document.title = `${city.name} · CLIPPER workshop`;
$("#city-name").textContent = city.name;
Object.assign($("#generated"), { textContent: city.generated, hidden: !city.generated });
for (const node of $$("[data-noun]")) node.textContent = city.noun;
for (const node of $$("[data-mark]")) node.append(swatch(node.dataset.mark));
pulse();

import { join } from "node:path";
import type { Engine } from "@millrace/engine/engine";
import { Catalog } from "@millrace/flows/catalog";
import type { Settings } from "@millrace/settings/settings";

/** What every route and procedure works with. */
export interface Services {
  engine: Engine;
  catalog: Catalog;
  settings: Settings;
}

export function openCatalog({ flowsRoot, baseConfig, home, dialect, limits }: Settings): Catalog {
  return new Catalog({ flowsRoot, baseFile: baseConfig, configFile: join(home, "config.yaml"), dialect, limits });
}

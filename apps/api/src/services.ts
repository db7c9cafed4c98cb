import type { Engine } from "@millrace/engine";
import type { Catalog } from "@millrace/flows";
import type { Settings } from "@millrace/settings";

/** What every route and procedure works with. */
export interface Services {
  engine: Engine;
  catalog: Catalog;
  settings: Settings;
}

import type { Engine } from "../engine.ts";

export async function sweepHistory(_engine: Engine): Promise<void> {}

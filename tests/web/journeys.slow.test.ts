import { describe } from "vitest";
import { testJourneys } from "./journeys.ts";

describe("under a base path, in the dark theme", () => testJourneys("/ops/mill", "dark"));

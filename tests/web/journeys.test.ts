import { describe } from "vitest";
import { testJourneys } from "./journeys.ts";

describe("at the root, in the light theme", () => testJourneys("", "light"));

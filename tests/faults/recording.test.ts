import { Cluster } from "@millrace/testing/cluster";
import { connectTo } from "@millrace/testing/database";
import { Rest } from "@millrace/testing/rest";
import { expect, test } from "vitest";

// A sequence counts the tries, since it is not rolled back with them.
const FAIL_THREE_TIMES = `create sequence tries;
  create function fail() returns trigger language plpgsql as $$ begin
    if nextval('tries') <= 3 then raise 'the engine has a fault'; end if;
    return new;
  end $$;
  create trigger fail before update on millrace.steps for each row when (new.status = 'succeeded') execute function fail();`;

test("an error of the engine's while a success is recorded does not fail the step, nor run it again", async (context) => {
  const cluster = await Cluster.create(context, {
    flows: { "one.yaml": "steps:\n  - { name: only, command: 'true' }\n" },
  });
  const up = await cluster.up();
  const sql = connectTo(cluster.databaseUrl);
  context.onTestFinished(() => sql.end());
  await sql.unsafe(FAIL_THREE_TIMES);
  const rest = new Rest(up.url);
  const run = await rest.run("one");
  expect(run.state).toBe("succeeded");
  expect(await rest.attempts(run.id, "only")).toMatchObject([{ status: "succeeded" }]);
  expect(await sql`select last_value::int from tries`).toEqual([{ last_value: 4 }]);
  await up.process.says(/could not be recorded/);
});

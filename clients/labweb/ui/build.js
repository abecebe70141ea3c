// Writes ../static/built, which is committed so that installing labd needs no Node. With --check, it only compares.
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { resolve } from "node:path";
import { buildSync } from "esbuild";

const outdir = "../static/built";
const { outputFiles } = buildSync({
  entryPoints: { app: "src/main.tsx", style: "src/styles/all.css", worklet: "src/sound/worklet.ts" },
  bundle: true,
  minify: true,
  format: "esm",
  target: ["chrome111", "firefox121", "safari16.4"],
  outdir,
  write: false,
});
const libraries = Object.keys(JSON.parse(readFileSync("package.json", "utf8")).dependencies);
const licences = libraries.map((name) => `${name}\n\n${readFileSync(`node_modules/${name}/LICENSE`, "utf8")}`);
const files = [...outputFiles, { path: resolve(outdir, "LICENSES.txt"), text: licences.join("\n\n") }];

mkdirSync(outdir, { recursive: true });
for (const { path, text } of files) {
  if (!process.argv.includes("--check")) {
    writeFileSync(path, text);
  } else if (!existsSync(path) || readFileSync(path, "utf8") !== text) {
    console.error(`${path} is out of date. Run "make web".`);
    process.exitCode = 1;
  }
}

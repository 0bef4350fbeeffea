// Usage: node scripts/check-docs.mjs [page.md…]   (after a build; by default, every page)
//
// Compiles each ```ts block against the packed package, and runs it. A block that begins with
// "// file: name.ts" is a module for the page's other blocks. "// → text" must be printed.
// A page that mentions REDIS_PORT gets a Redis, and one that mentions DATABASE_URL a PostgreSQL.
import { checkExamples, readBlocks } from './examples.mjs';
import { linkApp, pack, root } from './packed.mjs';

const pages = process.argv.slice(2);
const blocks = readBlocks(root, pages.length > 0 ? pages : undefined);
const { programs, problems } = await checkExamples(linkApp(pack()), 'manual', blocks);
for (const problem of problems) console.error(problem);
console.log(`examples: ${programs} run, ${problems.length} problems`);
process.exit(problems.length === 0 && programs > 0 ? 0 : 1);

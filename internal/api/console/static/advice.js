// The node's messages give advice for the command line. This rewords it for somebody in a browser.
// Only whole phrases are replaced, since a message may also quote the user's text.

/** @type {[string | RegExp, string][]} */
const REWORDINGS = [
  [", as in the header Authorization: Bearer TOKEN", ""],
  [" or name its charset, as in --charset windows-1252", ""],
  [/(save it and|keep it beside the document that you put,) give it with --context .*, or write it into the document/g, "write the context into the document"],
  ["TriG, set the format", "TriG, end the file's name in .ttl or .trig"],
  ["set the format to TriG", "end the file's name in .trig"],
  ["set the format to N-Quads", "end the file's name in .nq"],
  ["; --direction i18n-datatype keeps it", ""],
  ["use --match chain", "choose “Matches across all writes”"],
  ["this node's --query-timeout", "this node's limit for a query"],
  ["raise --query-memory", "ask the node's operator for more memory"],
  ["within --query-memory", "within the node's memory for a query"],
  ["raise --disk-limit there", "the operator can raise the disk limit there"],
  [/start (the node|one) with --allow-url for it/g, "a node's operator can allow that URL"],
  ["start a node with --role storage", "the operator has to start one"],
  ["restore a backup or run `triplemesh recover`", "the operator has to restore a backup or start a recovery"],
  ["run `triplemesh recover`", "the operator has to start a recovery"],
  ["`triplemesh recover` has given them up", "the operator has given them up"],
  ["`recover` was run then", "the swarm was recovered then"],
  ["`recover` has declared", "a recovery has declared"],
  ["while `recover` is at work", "during a recovery"],
  ["run `triplemesh recovery-key` and keep what it prints", "make a recovery key and keep it safe"],
  ["; run `check`", "; the operator should check the swarm"],
  ["; `log` lists them", ""],
  [/`status` (lists|names)/g, "the Swarm view $1"],
  [" (--disk-limit)", ""],
  ["there is no --site for", "no site is set for"],
];

/** @param {string} message */
export const reword = (message) => REWORDINGS.reduce((text, [phrase, plain]) => text.replaceAll(phrase, plain), message);

import { describe, expect, test } from "vitest";
import { KiB, MiB, times } from "../../support/data.ts";
import { chunked, prop, propfind, remove, set, update } from "../../support/dav.ts";
import { useServer } from "../../support/use-server.ts";
import { mount } from "./support.ts";

const server = useServer();

describe.each([1, 8])("on %i shards", (shards) => {
  async function begin() {
    const dav = await mount(server, shards);
    await dav.want(201, "PUT", "/f");
    return dav;
  }

  test("a value keeps its text, elements, namespaces and language", async () => {
    const { want, props, fs } = await begin();
    const value = `<x:a D:k="&quot;&#10;"> &lt;&amp;&#13;\u2028\uFFFD🙂<![CDATA[<!DOCTYPE]]><D:b xmlns:D="urn:other"/></x:a>`;
    const body = update(`<D:set xml:lang="fr">${prop(`${value}<bare xmlns="">1</bare>`)}</D:set>`);
    await want(207, "PROPPATCH", "/f", {}, body);
    await want(204, "PUT", "/f", {}, "properties outlive the contents");
    const { a, bare } = (await props("/f")).elements;
    expect(a.textContent).toBe(" <&\r\u2028\uFFFD🙂<!DOCTYPE");
    expect([a.getAttributeNS("DAV:", "k"), a.getAttribute("xml:lang")]).toEqual(['"\n', "fr"]);
    expect([a, a.lastChild, bare].map((it) => it.namespaceURI)).toEqual([
      "urn:x",
      "urn:other",
      null,
    ]);
    expect(await fs.listxattr("/f")).toEqual(["dav:{urn:x}a", "dav:{}bare"]);
  });

  test("propname gives no values, and include adds to allprop", async () => {
    const { patch, props } = await begin();
    await patch("/f", set("<x:a>1</x:a><D:displayname>Mine</D:displayname>"));
    expect((await props("/f", propfind("<D:propname/>"))).values).toMatchObject({
      a: "",
      getetag: "",
    });
    const all = await props("/f", propfind("<D:allprop/><D:include><x:b/></D:include>"));
    expect(all).toMatchObject({ values: { a: "1", displayname: "Mine" }, status: { b: 404 } });
    expect((await props("/f", propfind(prop("")))).status).toEqual({});
  });

  test("a PROPPATCH is applied in order, and whole or not at all", async () => {
    const { patch, props } = await begin();
    await patch("/f", set("<x:a>1</x:a><x:b/>") + remove("<x:a/><x:b/>") + set("<x:a>2</x:a>"));
    const drop = remove("<x:a/>");
    const long = "n".repeat(300);
    expect(await patch("/f", drop + set("<D:getetag/>"))).toEqual({ a: 424, getetag: 403 });
    expect(await patch("/f", drop + set(`<x:${long}/>`))).toMatchObject({ [long]: 507 });
    const big = `<x:b>${"v".repeat(64 * KiB)}</x:b>`;
    expect(await patch("/f", drop + set(big))).toEqual({ a: 424, b: 507 });
    expect((await props("/f", propfind(prop("<x:a/><x:b/>")))).values).toEqual({ a: "2" });
  });

  test("what the SDK stores in a property's xattr cannot break or forge a listing", async () => {
    const { list, fs } = await begin();
    await fs.setxattr("/f", "dav:{urn:x}good", '<good xmlns="urn:x">1</good>');
    await fs.setxattr("/f", "dav:{urn:x}broken", "</D:prop>\x01");
    await fs.setxattr("/f", "dav:{urn:x}other", '<getetag xmlns="DAV:">forged</getetag>');
    await fs.setxattr("/f", "dav:{DAV:}getetag", '<getetag xmlns="DAV:">forged</getetag>');
    const [, { values }] = await list("/");
    expect(values).toMatchObject({ good: "1", getetag: `"${(await fs.stat("/f")).etag}"` });
    expect(values.broken).toBeUndefined();
  });
});

describe("an XML body", () => {
  const document = (encoding: string) =>
    `<?xml version="1.0" encoding="${encoding}"?>\r\n${update(set("<x:a>café</x:a>"))}`;
  const little = (text: string) => Buffer.from(text, "utf16le");

  test.each([
    ["UTF-8 with a mark", Buffer.from(`\uFEFF${document("UTF-8")}`)],
    ["UTF-8 that claims to be UTF-16", Buffer.from(document("utf-16"))],
    ["UTF-16LE", little(document("UTF-16"))],
    ["UTF-16LE with a mark", little(`\uFEFF${document("UTF-16")}`)],
    ["UTF-16BE", little(document("UTF-16")).swap16()],
    ["UTF-16BE with a mark", little(`\uFEFF${document("UTF-16")}`).swap16()],
    ["Latin-1", Buffer.from(document("ISO-8859-1"), "latin1")],
  ])("is read in %s", async (_, body) => {
    const { want, props } = await mount(server, 1);
    await want(207, "PROPPATCH", "/", { "Content-Type": "text/plain" }, body);
    expect((await props("/")).values.a).toBe("café");
  });

  const valued = (value: string) => update(set(`<x:a>${value}</x:a>`));
  test.each([
    [400, "DOCTYPE", `<!DOCTYPE a [<!ENTITY e "text">]>${valued("&e;")}`],
    [400, "DOCTYPE", `<!-- <![CDATA[ --><!DOCTYPE a>${valued("")}`],
    [400, "entity not found", valued("&e;")],
    [400, "64 deep", valued("<a>".repeat(5000) + "</a>".repeat(5000))],
    [413, "20000 tags", valued("<a/>".repeat(20_000))],
    [413, "1048576 bytes", chunked(valued(" ".repeat(MiB)))],
    [413, "512 properties", update(set(times(513, (n) => `<x:p${n}/>`).join("")))],
    [400, "1024 characters", update(set(`<${"n".repeat(KiB)}/>`))],
    [400, "512 characters", valued(`<a xmlns="${"n".repeat(513)}"/>`)],
    [400, "XML forbids", valued("&#1;")],
    [400, "namespace", update(set('<a xmlns="&#1;"/>'))],
    [400, "well-formed", valued("<undeclared:a/>")],
    [400, "well-formed", valued("<a b=c/>")],
    [400, "well-formed", valued("").slice(0, -5)],
    [400, "not valid utf-8", Buffer.from(document("UTF-8"), "latin1")],
    [415, "unknown", document("klingon")],
    [400, "root", '<propertyupdate xmlns="urn:x"/>'],
    [400, "needs a propertyupdate", ""],
  ])("gets %i for %j", async (status, cause, body) => {
    const { want, fs } = await mount(server, 1);
    expect((await want(status, "PROPPATCH", "/", {}, body)).text).toContain(cause);
    expect(await fs.listxattr("/")).toEqual([]);
  });
});

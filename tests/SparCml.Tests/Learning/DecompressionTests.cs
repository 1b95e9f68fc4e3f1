using System.Text;
using SparCml.Learning.Linear;

namespace SparCml.Tests.Learning;

/// <summary>Files of two members, which the formats' own programs have packed.</summary>
public sealed class DecompressionTests : IDisposable
{
    private readonly Scratch _scratch = new();

    public static TheoryData<string, string> Programs { get; } = new()
    {
        { "gzip", "gzip" }, { "bzip2", "bzip2" }, { "xz", "xz-utils" }, { "zstd", "zstd" },
    };

    public void Dispose() => _scratch.Dispose();

    [SkippableTheory]
    [MemberData(nameof(Programs))]
    public async Task Every_member_is_read(string program, string package)
    {
        string[] parts = [Rows.Generate(9000).Text(), "", Rows.Generate(3, seed: 2).Text()];
        var file = new List<byte>();
        foreach (string part in parts)
            file.AddRange(await PackAsync(program, package, part));
        Assert.Equal(string.Concat(parts), Unpack([.. file]));
    }

    [SkippableTheory]
    [MemberData(nameof(Programs))]
    public async Task Damage_to_a_later_member_is_refused_or_changes_no_row(string program, string package)
    {
        string text = Rows.Generate(4).Text();
        byte[] member = await PackAsync(program, package, text);
        for (int at = 0; at < member.Length; at++)
        {
            byte[] flipped = [.. member, .. member[..at], (byte)(member[at] ^ 0x10), .. member[(at + 1)..]];
            Assert.True(Unpack(flipped) is var read && (read is null || read == text + text), $"A flip in byte {at} went unnoticed.");
            Assert.True(Unpack([.. member, .. member[..(at + 1)]]) is null
                || at == member.Length - 1, $"A cut after byte {at} went unnoticed.");
        }
    }

    /// <returns>Null if it is refused as damaged.</returns>
    private static string? Unpack(byte[] file)
    {
        try
        {
            using var reader = new StreamReader(TextFile.Decode(new MemoryStream(file)), Encoding.Latin1);
            return reader.ReadToEnd();
        }
        catch (InvalidDataException e) when (e.Message.EndsWith("damaged or cut short", StringComparison.Ordinal))
        {
            return null;
        }
    }

    private async Task<byte[]> PackAsync(string program, string package, string text)
    {
        string[] command = ["sh", "-c", "\"$0\" -c \"$1\" > \"$2\"", Repository.Program(program, package)];
        using var packer = new Tool([.. command, _scratch.Write("plain", text), _scratch["packed"]]);
        Assert.Empty((await packer.EndAsync()).Lines);
        return File.ReadAllBytes(_scratch["packed"]);
    }
}

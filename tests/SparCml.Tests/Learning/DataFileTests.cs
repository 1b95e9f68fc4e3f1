using System.Globalization;
using System.IO.Compression;
using System.Text;
using System.Text.RegularExpressions;
using CsCheck;
using ICSharpCode.SharpZipLib.BZip2;
using SparCml.Learning;
using SparCml.Learning.Data;

namespace SparCml.Tests.Learning;

public sealed partial class DataFileTests : IDisposable
{
    private static readonly TrainingOptions s_short = new() { Epochs = 6, BatchSize = 500, Lambda = 0.01 };

    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    [Fact]
    public async Task Every_way_of_writing_the_data_gives_the_same_model()
    {
        string[] lines = [.. Rows.Generate(6000), "+1"];
        string text = lines.Text();
        byte[] bytes = Encoding.UTF8.GetBytes(text);
        Dictionary<string, byte[]> variants = new Dictionary<string, string>
        {
            ["from zero"] = Index().Replace(text, match => $"{int.Parse(match.Value, CultureInfo.InvariantCulture) - 1}"),
            ["unsorted"] = lines.Select(line => line.Split(' '))
                .Select(fields => string.Join(' ', [fields[0], .. Enumerable.Reverse(fields[1..])])).Text(),
            ["annotated"] = lines.Select(line => $"\n# a comment\n {line[..2]}\tqid:7  {line[2..]} 9999:0 # more").Text().TrimEnd(),
            ["windows"] = "\uFEFF" + text.ReplaceLineEndings("\r\n"),
            ["other labels"] = text.Replace("-1", "1.0").Replace("+1", "2"),
            ["exponents"] = text.Replace(":0.25", ":2.5E-1").Replace(":0.5", ":+.5"),
        }.ToDictionary(variant => variant.Key, variant => Encoding.UTF8.GetBytes(variant.Value));
        variants["utf-16"] = [.. Encoding.Unicode.Preamble, .. Encoding.Unicode.GetBytes(text)];
        variants["utf-16be"] = Encoding.BigEndianUnicode.GetBytes(text);
        variants["gzip"] = [.. Gzip(bytes[..1000]), .. Gzip(bytes[1000..])];
        variants["bzip2"] = [.. Bzip2(bytes[..1000]), .. Bzip2(bytes[1000..])];
        foreach ((int part, string[] rows) in lines.Chunk(1300).Index())
            _scratch.Write($"folder/part-{part}", rows.Text());
        _scratch.Write("folder/_SUCCESS", "not data");

        TrainingResult clean = await Training.RunAsync(_scratch.Write("clean", text), 1, s_short);
        CultureInfo.CurrentCulture = CultureInfo.GetCultureInfo("de-DE");
        foreach (string path in variants.Select(variant => _scratch.Write(variant.Key, variant.Value)).Append(_scratch["folder"]))
        {
            TrainingResult result = await Training.RunAsync(path, 3, s_short with { Threads = 2 });
            Training.AssertSameModel(clean, result, path);
            Assert.Equal((clean.Rows, clean.NonZeros, path.EndsWith("zero", StringComparison.Ordinal) ? 0 : 1),
                (result.Rows, result.NonZeros, result.Model.IndexBase));
            Assert.Equal(path.EndsWith("labels", StringComparison.Ordinal) ? ["1.0", "2"] : ["-1", "+1"], result.Model.Labels);
        }
    }

    [Theory]
    [InlineData("1 4:1 2:1 4:2", "index 4 is repeated")]
    [InlineData("1 4:NaN", "the value in '4:NaN' is not a finite number")]
    [InlineData("1 4:1e39", "the value in '4:1e39' is not a finite number")]
    [InlineData("1 4:0,5", "'4:0,5' has a comma; write a decimal point")]
    [InlineData("1,0.5,3", "this looks like CSV")]
    [InlineData("4:1 5:1", "the line starts with '4:1', and has no label")]
    [InlineData("spam 4:1", "the label 'spam' is not a finite number")]
    [InlineData("1 -4:1", "the index in '-4:1' is not a whole number")]
    [InlineData("1 99999999999999999999:1", "the index in '99999999999999999999:1' is not a whole number")]
    [InlineData("1 4", "'4' is not index:value")]
    [InlineData("1 4:", "the value in '4:' is not")]
    [InlineData("1 4:1\r-1 5:1", "lines end in a bare carriage return")]
    public async Task A_bad_line_is_reported_with_its_true_number(string line, string cause)
    {
        string text = Rows.Generate(7000).Concat(["", "# comment", line]).Concat(Rows.Generate(3000)).Append("later trouble").Text();
        foreach (string path in (string[])[_scratch.Write("plain", text), _scratch.Write("packed", Gzip(Encoding.UTF8.GetBytes(text)))])
            Assert.StartsWith($"{path}:7003: {cause}", await Training.FailAsync<InvalidDataException>(path, new() { Threads = 2 }));
    }

    [Fact]
    public async Task A_file_that_is_unusable_as_a_whole_says_why()
    {
        byte[] bytes = Encoding.UTF8.GetBytes(Rows.Generate(500).Text());
        Assert.EndsWith("holds no rows.", await Training.FailAsync<InvalidDataException>(_scratch.Write("empty", "")));
        Assert.Contains(
            "every row has the label 1.0", await Training.FailAsync<InvalidDataException>(_scratch.Write("single", "1.0 1:1\n1 2:1\n")));
        Assert.EndsWith(
            "damaged or cut short.", await Training.FailAsync<InvalidDataException>(_scratch.Write("cut.gz", Gzip(bytes)[..^200])));
        Assert.EndsWith(
            "damaged or cut short.", await Training.FailAsync<InvalidDataException>(_scratch.Write("cut.bz2", Bzip2(bytes)[..^200])));
    }

    [Fact]
    public void Numbers_parse_as_the_runtime_parses_them() =>
        Gen.Select(Gen.Double[-1e6, 1e6], Gen.OneOfConst("R", "F1", "F6", "G4", "E3", "0.##########")).Holds(
            c =>
            {
                string number = c.Item1.ToString(c.Item2, CultureInfo.InvariantCulture);
                var piece = new Piece(0, 0);
                new LibSvmParser(false, false).Parse(Encoding.UTF8.GetBytes($"{number} 1:1\n"), piece);
                Assert.Equal(double.Parse(number, CultureInfo.InvariantCulture), piece.Rows[0].Label);
            },
            count: 2000);

    [GeneratedRegex(@"\d+(?=:)")]
    private static partial Regex Index();

    private static byte[] Gzip(byte[] bytes) => Pack(bytes, stream => new GZipStream(stream, CompressionLevel.Fastest));

    private static byte[] Bzip2(byte[] bytes) => Pack(bytes, stream => new BZip2OutputStream(stream));

    private static byte[] Pack(byte[] bytes, Func<Stream, Stream> wrap)
    {
        var packed = new MemoryStream();
        using (Stream packer = wrap(packed))
            packer.Write(bytes, 0, bytes.Length);
        return packed.ToArray();
    }
}
